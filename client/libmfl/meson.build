# What libmfl and mflctl share. Only mfl.h is public.
client_dep = declare_dependency(dependencies: proto_dep,
  link_with: static_library('client', 'feed.c', 'link.c', dependencies: proto_dep))

libmfl = shared_library('mfl', 'mfl.c', dependencies: client_dep, version: '1.1.0', install: true,
  # A name's lookup can outlast its handle, so the code must stay loaded.
  link_args: ['-Wl,-z,nodelete', '-Wl,--version-script=' + meson.current_source_dir() / 'libmfl.sym'],
  link_depends: 'libmfl.sym')
install_headers('mfl.h')

# Given the library itself, Meson would list its private dependencies, and users would need their -dev packages.
import('pkgconfig').generate(name: 'mfl', description: 'Client library of mfld, the magnetic localization daemon',
  libraries: ['-L${libdir}', '-lmfl'])

executable('locate', 'examples/locate.c', link_with: libmfl, build_by_default: get_option('tests'))
install_data('examples/locate.c', install_dir: get_option('datadir') / 'doc/mfld/examples')
