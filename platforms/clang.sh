# Clang on this machine.
source "$(dirname "$0")/common.sh"
command -v clang >/dev/null || need clang
