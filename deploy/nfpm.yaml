# deploy/dist.sh sets the variables. FILES is the content of the platform's archive, and
# RPM_FILES has the unit and its settings with the paths of RPM systems.
name: warmshelf
version: ${VERSION}
arch: ${ARCH}
section: web
priority: optional
maintainer: The warmshelf project
description: |-
  memcached-compatible cache server that survives a restart
  warmshelf takes memcached's command line and speaks its text, meta and binary
  protocols. warmshelfctl inspects, dumps and copies caches.

  The service is not started on installation, so it installs beside memcached.
deb:
  compression: xz
rpm:
  # The default is this machine's name, which would make builds differ.
  buildhost: localhost
overrides:
  deb:
    depends: [adduser, init-system-helpers]
    scripts:
      postinstall: deploy/debian/postinst
      preremove: deploy/debian/prerm
      postremove: deploy/debian/postrm
  rpm:
    depends: [/usr/sbin/useradd]
    scripts:
      postinstall: deploy/rpm/post
      preremove: deploy/rpm/preun
      postremove: deploy/rpm/postun
contents:
  - {src: "${FILES}/warmshelf", dst: /usr/bin/warmshelf, expand: true}
  - {src: "${FILES}/warmshelfctl", dst: /usr/bin/warmshelfctl, expand: true}
  - {src: "${FILES}/man/*", dst: /usr/share/man/man1/, expand: true}
  - {src: "${FILES}/docs", dst: /usr/share/doc/warmshelf, type: tree, expand: true}
  - {src: "${FILES}/completions/warmshelfctl.bash", dst: /usr/share/bash-completion/completions/warmshelfctl, expand: true}
  - {src: "${FILES}/completions/warmshelfctl.fish", dst: /usr/share/fish/vendor_completions.d/warmshelfctl.fish, expand: true}

  - {packager: deb, src: "${FILES}/NOTICES", dst: /usr/share/doc/warmshelf/NOTICES, expand: true}
  - {packager: deb, src: "${FILES}/completions/warmshelfctl.zsh", dst: /usr/share/zsh/vendor-completions/_warmshelfctl, expand: true}
  - {packager: deb, src: deploy/debian/warmshelf.service, dst: /lib/systemd/system/warmshelf.service, file_info: {mode: 0644}}
  - {packager: deb, src: deploy/debian/warmshelf.default, dst: /etc/default/warmshelf, type: config, file_info: {mode: 0644}}

  - {packager: rpm, dst: /usr/share/licenses/warmshelf, type: dir}
  - {packager: rpm, src: "${FILES}/NOTICES", dst: /usr/share/licenses/warmshelf/NOTICES, type: license, expand: true}
  - {packager: rpm, src: "${FILES}/completions/warmshelfctl.zsh", dst: /usr/share/zsh/site-functions/_warmshelfctl, expand: true}
  - {packager: rpm, src: "${RPM_FILES}/warmshelf.service", dst: /usr/lib/systemd/system/warmshelf.service, expand: true}
  - {packager: rpm, src: "${RPM_FILES}/warmshelf.default", dst: /etc/sysconfig/warmshelf, type: config|noreplace, expand: true}
  - {packager: rpm, dst: /usr/libexec/warmshelf, type: dir}
  - {packager: rpm, src: deploy/rpm/memcached-settings, dst: /usr/libexec/warmshelf/memcached-settings, file_info: {mode: 0755}}
