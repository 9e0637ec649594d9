# name: [source, dependency, folder of seed inputs, mutations that its quick test tries]
fuzz_targets = {
  'rig': ['file/rig.c', proto_dep, 'file/seeds/rig', 2000],
  'table': ['file/table.c', proto_dep, 'file/seeds/table', 2000],
  'config': ['config/fuzz_config.c', proto_dep, 'config/seeds', 2000],
  'bus': ['wire/bus.c', proto_dep, 'wire/bus-seeds', 50000],
  'document': ['wire/document.c', proto_dep, 'wire/document-seeds', 20000],
  'keys': ['wire/keys.c', proto_dep, 'wire/keys-seeds', 2000],
  'serial': ['serial/serial.c', proto_dep, 'serial/seeds', 2000],
  'map_file': ['store/map_file.c', maps_dep, 'store/seeds/file', 2000],
  'map_record': ['store/map_record.c', maps_dep, 'store/seeds/record', 1000],
  'map_tile': ['store/map_tile.c', maps_dep, 'store/seeds/tile', 2000],
  'control': ['service/control.c', daemon_dep, 'service/requests', 400],
  'saved_state': ['service/state.c', daemon_dep, 'service/states', 2000],
  'bag_message': ['bag/message.c', commands_dep, 'bag/seeds/message', 2000],
  'bag_definition': ['bag/definition.c', commands_dep, 'bag/seeds/definition', 2000],
}
# One program, since a file's first bytes choose its reader; the seeds keep each target on its own container.
foreach container : ['ros1', 'mcap', 'db3', 'table']
  fuzz_targets += {'bag_' + container: ['bag/import.c', commands_dep, 'bag/seeds' / container, 400]}
endforeach

fuzz_main_dep = (get_option('fuzz') ? declare_dependency(link_args: '-fsanitize=fuzzer')
  : declare_dependency(link_with: static_library('fuzz_driver', 'driver.c', dependencies: proto_dep)))
foreach name, parts : fuzz_targets
  seeds = meson.current_source_dir() / parts[2]
  target = executable('fuzz_' + name, parts[0], dependencies: [fuzz_main_dep, parts[1]])
  if get_option('fuzz')
    test(name, find_program('with-libfuzzer'), args: [target, seeds], suite: 'fuzz', timeout: 0)
  else
    test('fuzz_' + name, target, args: [seeds, parts[3].to_string()], suite: 'fuzz', timeout: 300)
  endif
endforeach
