#!/bin/sh
# Installs what the tests in this folder need on Debian. Go must be there already.
set -eu
cd "$(dirname "$0")"

packages="memcached libmemcached-tools libsasl2-modules perl nginx-light php-cli php-memcached ruby ruby-dalli
  python3-pymemcache python3-memcache python3-pylibmc python3-binary-memcached chromium"
packages="$packages make git systemd groff-base rpm buildah busybox-static" # for packages/
packages="$packages nutcracker procps" # for scaling/
packages="$packages sasl2-bin" # for saslpasswd2
packages="$packages qemu-user" # for make arm64
# Node.js often comes from elsewhere, and Debian's npm would conflict with it.
command -v npm >/dev/null || packages="$packages nodejs npm"

missing=
for package in $packages; do
  [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
done
if [ -n "$missing" ]; then
  sudo=
  [ "$(id -u)" = 0 ] || sudo=sudo
  $sudo apt-get update
  # shellcheck disable=SC2086 # a list of words
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $missing
fi

(cd clients && { npm ls >/dev/null 2>&1 || npm ci --ignore-scripts --no-audit --no-fund; })
(cd scaling/clients && { npm ls >/dev/null 2>&1 || npm ci --ignore-scripts --no-audit --no-fund; })

# This builds the exporter into Go's cache, so that no test waits for it.
go tool -n memcached_exporter >/dev/null

# Installing Debian's prometheus would start a server, so only promtool is taken out of the package.
if ! command -v promtool >/dev/null; then
  sudo=
  [ "$(id -u)" = 0 ] || sudo=sudo
  unpacked=$(mktemp -d)
  $sudo apt-get update
  (cd "$unpacked" && apt-get download prometheus && dpkg-deb -x prometheus_*.deb .)
  $sudo install "$unpacked/usr/bin/promtool" /usr/local/bin/promtool
  rm -rf "$unpacked"
fi
