if get_option('bench')
  add_languages('cpp', native: false)
  ceres_dep = declare_dependency(dependencies: [dependency('eigen3', include_type: 'system'), dependency('libglog'),
    meson.get_compiler('cpp').find_library('ceres')])
  ceres_solve = static_library('ceres_solve', 'ceres_solve.cc', dependencies: [libc_dep, ceres_dep],
    cpp_args: ['-DNDEBUG', '-Wno-missing-field-initializers'], override_options: ['debug=false'])
  executable('speed', 'speed.c', 'kernels.c', 'plain_idf.c', link_with: ceres_solve,
    dependencies: [maps_dep, ceres_dep])
endif
