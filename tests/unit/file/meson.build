folder_dep = declare_dependency(compile_args: '-DFOLDER="@0@"'.format(meson.current_source_dir()))
foreach name : ['dialects', 'lines', 'log', 'number', 'points', 'poses', 'rig', 'stored']
  unit_tests += {'file_' + name: [files('test_' + name + '.c'), [file_dep, folder_dep]]}
endforeach
