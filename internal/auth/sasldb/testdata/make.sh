#!/bin/sh
# Makes the databases here. It needs Debian's sasl2-bin, gdbmtool and lmdb-utils.
# Debian's saslpasswd2 writes only Berkeley DB, so the others get the same records from their own tools.
set -eu
cd "$(dirname "$0")"
rm -f berkeley gdbm lmdb

gdbm() { printf '%s\n' 'define key { stringz user, stringz realm, string property }' 'define content string' "$1" | gdbmtool -N -q gdbm; }
put() {
  printf %s "$2" | saslpasswd2 -p -f "$PWD/berkeley" -u example.com "$1"
  printf '%s\\00example.com\\00userPassword\n%s\n' "$1" "$2" | mdb_load -n -T lmdb
  gdbm "store {\"$1\", \"example.com\", \"userPassword\"} \"$2\""
}

# Enough users to split buckets and pages, and a name so long that it leaves its page.
for i in $(seq 200); do put "user$i" "password$i"; done
put user1 changed
printf x | saslpasswd2 -p -f "$PWD/berkeley" -u "$(printf '%0900d' 0)" "$(printf '%0200d' 0)"
saslpasswd2 -d -f "$PWD/berkeley" -u example.com user2
gdbm 'delete {"user2", "example.com", "userPassword"}'
printf 'long\\00example.com\\00userPassword\n%05000d\n' 0 | mdb_load -n -T lmdb
rm lmdb-lock
chmod 644 berkeley gdbm lmdb
