foreach name : ['cli', 'output', 'text']
  unit_tests += {'base_' + name: [files('test_' + name + '.c'), base_dep]}
endforeach
