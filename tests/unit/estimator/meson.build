test('kernel', executable('kernel_check', 'kernel_check.c', dependencies: kernel_dep), suite: 'unit')

world_deps = [estimator_dep, file_dep, cmocka_dep]
world_dep = declare_dependency(dependencies: world_deps,
  link_with: static_library('world', 'world.c', dependencies: world_deps))
foreach name : ['field', 'tracking', 'search', 'faults']
  unit_tests += {'estimator_' + name: [files('test_@0@.c'.format(name)), world_dep]}
endforeach
