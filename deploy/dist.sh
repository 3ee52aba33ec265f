#!/bin/sh
# Builds an archive for each of $PLATFORMS, and a .deb and an RPM for each Linux one, into $DIST.
# It needs Go, git and GNU tar. The same commit gives the same bytes.
set -eu
cd "$(dirname "$0")/.."
umask 022

: "${PLATFORMS:=linux/amd64 linux/arm64 darwin/arm64}" "${DIST:=dist}"
: "${SOURCE_DATE_EPOCH:=$(git log -1 --format=%ct)}"
if [ -z "${VERSION:-}" ]; then
  # After "+", a later commit sorts above its tag for dpkg; after "-" it would sort below.
  VERSION=$(git describe --tags --match 'v[0-9]*' 2>/dev/null | sed -E 's/-([0-9]+)-(g[0-9a-f]+)$/+\1.\2/')
  : "${VERSION:=0.0.0+$(git rev-list --count HEAD).g$(git rev-parse --short HEAD)}"
fi
VERSION=${VERSION#v}
case $VERSION in
  [!0-9]* | *[!0-9A-Za-z.+-]*) echo "VERSION must look like 1.2.3, not $VERSION" >&2; exit 2 ;;
esac
export VERSION SOURCE_DATE_EPOCH CGO_ENABLED=0

mkdir -p "$DIST"
DIST=$(cd "$DIST" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

build() {
  go build -trimpath -ldflags "-s -w -X github.com/warmshelf/warmshelf/internal/version.release=$VERSION" -o "$@"
}

# The manuals and completions come from programs built for this machine.
build "$work/tools/" ./cmd/warmshelfctl ./deploy/manpage
mkdir -p "$work/common/man" "$work/common/completions"
"$work/tools/manpage" >"$work/common/man/warmshelf.1"
"$work/tools/warmshelfctl" man >"$work/common/man/warmshelfctl.1"
gzip -9n "$work"/common/man/*
for shell in bash zsh fish; do
  "$work/tools/warmshelfctl" completion $shell >"$work/common/completions/warmshelfctl.$shell"
done
cp -R docs "$work/common/"

export RPM_FILES="$work/rpm"
mkdir "$RPM_FILES"
for file in warmshelf.service warmshelf.default; do
  sed 's|/etc/default/|/etc/sysconfig/|' "deploy/debian/$file" >"$RPM_FILES/$file"
done

stamp=$(date -u -d "@$SOURCE_DATE_EPOCH" +%Y%m%d%H%M.%S 2>/dev/null || date -u -r "$SOURCE_DATE_EPOCH" +%Y%m%d%H%M.%S)
for platform in $PLATFORMS; do
  os=${platform%/*} arch=${platform#*/}
  name=warmshelf_${VERSION}_${os}_$arch
  cp -R "$work/common" "$work/$name"
  (export GOOS="$os" GOARCH="$arch" && build "$work/$name/" ./cmd/... && deploy/notices.sh >"$work/$name/NOTICES")
  chmod -R u=rwX,go=rX "$work/$name"
  # nfpm takes the times of a tree's files from the disk.
  find "$work/$name" -exec env TZ=UTC0 touch -t "$stamp" {} +
  tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "$DIST/$name.tar.gz" "$name"
  echo "created archive: $DIST/$name.tar.gz"
  if [ "$os" = linux ]; then
    for format in deb rpm; do
      ARCH=$arch FILES=$work/$name go run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0 package \
        --config deploy/nfpm.yaml --target "$DIST/warmshelf_${VERSION}_$arch.$format"
    done
  fi
done
(cd "$DIST" && sha256sum "warmshelf_${VERSION}_"* >SHA256SUMS)
