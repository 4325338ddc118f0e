#!/usr/bin/env bash
# Writes attributes.img.gz with mke2fs. It needs root, setfacl and setfattr.
set -euo pipefail
here=$(realpath "$(dirname "$0")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
umask 022

mkdir -p tree/shared
echo secret > tree/secret
ln tree/secret tree/secret-link
setfacl --set user::rw-,user:1234:rw-,group::---,mask::rw-,other::--- tree/secret
setfattr -n user.origin -v kept-value tree/secret

echo odd > tree/odd
setfattr -n user.binary -v 0x000aff3d tree/odd
setfattr -n user.empty tree/odd
setfattr -n 'user.a=b%25' -v escaped tree/odd
chmod 444 tree/odd

echo ping > tree/ping
chmod 755 tree/ping
setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 tree/ping

echo plain > tree/shared/plain
setfacl --set user::r-x,group::r-x,group:56:rwx,mask::rwx,other::--- tree/shared
setfacl -d --set user::rwx,group::r-x,group:56:rwx,mask::rwx,other::--- tree/shared

# Too long for a plain tar header, and not UTF-8.
long=$'caf\xe9'$(printf 'x%.0s' {1..120})
echo long > "tree/$long"
ln -s "$long" tree/link

mke2fs -q -t ext4 -O ^has_journal -I 256 -d tree attributes.img 512K
gzip -9n < attributes.img > "$here/attributes.img.gz"
