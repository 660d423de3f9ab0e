# Shared by the scripts here. Each runs on Debian 12, in its own folder under build/.
set -euo pipefail
PLATFORMS=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
VERSION=3.11 # Debian 12's Python

# Install the Debian packages that are missing.
need() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    local as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y --no-install-recommends "$@"
}

# Run apt-get on a private state, for one architecture and one kind of package ("deb" or
# "deb-src"), with this machine's own mirror.
private_apt() {
    local kind=$1 architecture=$2 mirror
    shift 2
    mkdir -p apt/lists/partial apt/archives/partial
    touch apt/status
    mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' 'Release: bookworm')
    echo "$kind [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
        "${mirror%%$'\n'*} bookworm main" >apt/sources.list
    local options=(
        -o "Dir::Etc::SourceList=$PWD/apt/sources.list" -o Dir::Etc::SourceParts=/dev/null
        -o "Dir::State::Lists=$PWD/apt/lists" -o "Dir::State::status=$PWD/apt/status"
        -o "Dir::Cache=$PWD/apt" -o "Dir::Cache::Archives=$PWD/apt/archives"
        -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o "APT::Sandbox::User=$(id -un)" -o Debug::NoLocking=true
    )
    apt-get "${options[@]}" update -qq
    apt-get "${options[@]}" "$@"
}

# Put another platform's wheels in site/.
wheels() {
    python -m pip install --upgrade --no-warn-conflicts --target site \
        --python-version $VERSION --only-binary :all: "$@"
}

# Tell meson of a compiler, and of the Python that it builds for (PEP 739).
describe_target() {
    local compiler=$1 system=$2 cpu=$3 suffix=$4 headers=$5 library=$6
    # Meson's first trial of Cython looks for Python with pkg-config alone.
    need pkgconf
    printf '%s\n' "Name: Python" "Description: Python" "Version: $VERSION" \
        "Cflags: -I$headers" "Libs: $library" >python3.pc
    cat >cross.ini <<END
[binaries]
c = $compiler
pkg-config = 'pkgconf'

[properties]
pkg_config_libdir = '$PWD'

[host_machine]
system = '$system'
cpu_family = '$cpu'
cpu = '$cpu'
endian = 'little'
END
    cat >python.json <<END
{
  "schema_version": "1.0",
  "base_prefix": "$PWD",
  "platform": "$([ "$system" = windows ] && echo win-amd64 || echo "linux-$cpu")",
  "language": {"version": "$VERSION"},
  "implementation": {"name": "cpython"},
  "abi": {"flags": [], "extension_suffix": "$suffix", "stable_abi_suffix": ""},
  "libpython": {"dynamic": "$library", "link_extensions": $([ "$system" = windows ] && echo true || echo false)},
  "c_api": {"headers": "$headers"}
}
END
}
