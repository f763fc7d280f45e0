# Installing Debian packages; sourced by the other scripts.

say() { echo "pcstrum: $*" >&2; }
fail() { say "$*"; exit 1; }

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

# Install those of the named packages that are missing; fails where that cannot be done.
apt_install() {
    command -v apt-get > /dev/null || return 1
    local package missing=()
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2> /dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    say "installing with apt-get, as root: ${missing[*]}"
    as_root apt-get update -qq || say "the package lists could not be updated; trying those at hand"
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}
