cmocka_dep = dependency('cmocka')

# Each folder adds 'name': [sources, dependencies].
unit_tests = {}
foreach area : ['base', 'file', 'config', 'wire', 'serial', 'store', 'fit', 'estimator', 'service', 'bag', 'rig', 'sim', 'draw']
  subdir(area)
endforeach

foreach name, parts : unit_tests
  test(name, executable('test_' + name, parts[0], dependencies: [parts[1], cmocka_dep]), suite: 'unit', timeout: 300)
endforeach
