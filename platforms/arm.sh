# 64-bit ARM Linux: a cross compiler, and Debian's Python for it under QEMU.
source "$(dirname "$0")/common.sh"
need gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user

private_apt deb arm64 install -y --download-only --no-install-recommends \
    python$VERSION libpython$VERSION-dev libstdc++6
for package in apt/archives/*.deb; do dpkg -x "$package" root; done
wheels --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    joblib numpy pandas pillow pytest scikit-learn scipy threadpoolctl tqdm

describe_target "['aarch64-linux-gnu-gcc', '-idirafter', '$PWD/root/usr/include']" \
    linux aarch64 ".cpython-${VERSION/./}-aarch64-linux-gnu.so" \
    "$PWD/root/usr/include/python$VERSION" \
    "$PWD/root/usr/lib/aarch64-linux-gnu/libpython$VERSION.so"

# It gives itself as Python's name, so that a test can start another Python.
cat >python <<END
#!/bin/sh
export PYTHONHOME="$PWD/root/usr" PYTHONPATH="$PWD/package:$PWD/site" PYTHONSAFEPATH=1
exec qemu-aarch64 -cpu cortex-a72 -L "$PWD/root" -0 "$PWD/python" \\
    "$PWD/root/usr/bin/python$VERSION" "\$@"
END
chmod +x python
