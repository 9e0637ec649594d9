project('mfld', 'c', version: '0.2.0', license: 'MIT', meson_version: '>= 1.0.0',
  default_options: ['c_std=c11', 'cpp_std=c++17', 'buildtype=debugoptimized', 'warning_level=2'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-DMFL_VERSION="@0@"'.format(meson.project_version()),
  '-fno-math-errno', '-fno-semantic-interposition', '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wformat=2',
  '-Wvla', '-Wno-missing-field-initializers', language: 'c')

# Includes are written from the top, so each one shows the layer that it reaches into.
libc_dep = declare_dependency(include_directories: '.', dependencies: [cc.find_library('m'), dependency('threads')])

# Sanitizers keep loops from being vectorised, which clang would report.
simd_args = ['-fopenmp-simd', cc.get_supported_arguments('-Wno-pass-failed')]

# A library for each layer. A program takes from them, and from what they depend on, only what it reaches.
subdir('proto')
subdir('maps')
subdir('daemon')
if get_option('daemon_only')
  subdir_done()
endif
subdir('client')
subdir('systemd')
subdir('etc')
subdir('docs')
if get_option('tests')
  subdir('tests')
endif
