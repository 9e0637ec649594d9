cmocka_dep = dependency('cmocka')
stored_files_dep = declare_dependency(compile_args: '-DFOLDER="@0@"'.format(meson.current_source_dir() / 'file'))
libmfl_dep = declare_dependency(link_with: libmfl)
world_dep = declare_dependency(dependencies: maps_dep,
  link_with: static_library('world', 'estimator/world.c', dependencies: [maps_dep, cmocka_dep]))
# Built as a board would build it.
firmware_dep = declare_dependency(
  link_with: static_library('firmware', '../../proto/serial/firmware/mfl_serial.c', c_args: '-ffreestanding'))

# folder: [what its tests link, their names]. FOLDER/test_NAME.c is the test FOLDER_NAME.
unit_tests = {
  'base': [proto_dep, ['cli', 'output', 'text']],
  'file': [[proto_dep, stored_files_dep], ['dialects', 'lines', 'log', 'number', 'points', 'poses', 'rig', 'stored']],
  'config': [proto_dep, ['config']],
  'wire': [[client_dep, libmfl_dep], ['bus', 'document', 'keys', 'socket', 'libmfl']],
  'serial': [[daemon_dep, firmware_dep], ['binary', 'clock', 'port', 'text']],
  'store': [maps_dep, ['versions', 'damage', 'interruption']],
  'estimator': [world_dep, ['field', 'tracking', 'search', 'faults']],
  'fit': [mapping_dep, ['field', 'floor']],
  'draw': [mapping_dep, ['accuracy']],
  'service': [daemon_dep, ['pool', 'queue', 'stretches', 'transfers']],
  'bag': [commands_dep, ['mcap', 'message', 'spool', 'tf']],
  'sim': [commands_dep, ['sim']],
}
foreach folder, parts : unit_tests
  foreach name : parts[1]
    program = executable('test_@0@_@1@'.format(folder, name), folder / 'test_@0@.c'.format(name),
      dependencies: [parts[0], cmocka_dep])
    test(folder + '_' + name, program, suite: 'unit', timeout: 300)
  endforeach
endforeach

test('kernel', executable('kernel_check', 'estimator/kernel_check.c', dependencies: kernel_dep), suite: 'unit')
