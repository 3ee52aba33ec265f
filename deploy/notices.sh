#!/bin/sh
# Prints the licences of Go and of each module that the commands link for $GOOS and $GOARCH.
set -eu
cd "$(dirname "$0")/.."
export LC_ALL=C

# licences prints the licence files of a directory under a title.
licences() {
  for file in "$2"/LICEN[CS]E* "$2"/COPYING* "$2"/NOTICE* "$2"/PATENTS*; do
    if [ -f "$file" ]; then
      printf '\n======== %s: %s\n\n' "$1" "${file##*/}"
      cat "$file"
    fi
  done
}

# required is licences for a directory that must have some.
required() {
  text=$(licences "$1" "$2")
  [ -n "$text" ] || { echo "found no licence of $1 in $2" >&2; exit 1; }
  printf '%s\n' "$text"
}

echo "warmshelf and warmshelfctl contain the following software, each under its own licence."

# Some distributions keep Go's licence beside GOROOT, or among their documentation.
release=$(go env GOVERSION) goroot=$(go env GOROOT)
for dir in "$goroot" "$goroot/.." /usr/share/licenses/go /usr/share/licenses/golang; do
  [ ! -f "$dir/LICENSE" ] || { goroot=$dir; break; }
done
required "$release" "$goroot"

# A package can have a licence of its own, so each directory up to the module's is searched.
packages=$(go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Version}} {{$.ImportPath}}{{end}}{{end}}' ./cmd/...)
echo "$packages" | awk '{ for (dir = $3; dir != $1; sub("/[^/]*$", "", dir)) print $1, $2, substr(dir, length($1) + 1); print $1, $2 }' |
  sort -u | while read -r module version subdirectory; do
  if [ -z "$subdirectory" ]; then
    root=$(go list -m -f '{{.Dir}}' "$module")
    required "$module $version" "$root"
  else
    licences "$module$subdirectory $version" "$root$subdirectory"
  fi
done
