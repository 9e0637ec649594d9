proto_deps = [libc_dep, dependency('inih'), dependency('jansson', version: '>= 2.14'), dependency('libsodium'),
  dependency('libzmq', include_type: 'system'), dependency('libczmq', include_type: 'system'),
  dependency('msgpack-c', 'msgpack'), dependency('zlib')]
proto_dep = declare_dependency(dependencies: proto_deps, link_with: static_library('proto',
  'base/error.c', 'base/interrupt.c', 'base/memory.c', 'base/parallel.c', 'base/text.c',
  'geometry.c', 'map_ref.c', 'pose.c', 'tuning.c',
  'file/guard.c', 'file/ini.c', 'file/lines.c', 'file/log.c', 'file/number.c', 'file/output.c', 'file/points.c',
  'file/poses.c', 'file/rig.c', 'file/rig_write.c', 'file/trajectory.c', 'file/units.c',
  'file/table/cells.c', 'file/table/foreign.c', 'file/table/header.c', 'file/table/layout.c', 'file/table/printed.c',
  'file/table/table.c', 'file/table/tail.c', 'file/table/times.c',
  'wire/bus_decode.c', 'wire/bus_encode.c', 'wire/checksum.c', 'wire/context.c', 'wire/dial.c', 'wire/document.c',
  'wire/endpoint.c', 'wire/keys.c', 'wire/lookup.c', 'wire/security.c', 'wire/socket.c', 'wire/token.c',
  'wire/topic.c', 'wire/zap.c',
  'serial/binary.c', 'serial/board_clock.c', 'serial/decoder.c', 'serial/settings.c', 'serial/text.c', 'serial/tty.c',
  'config/check.c', 'config/config.c', 'config/keys.c',
  'cli/args.c', 'cli/dispatch.c', 'cli/help.c', 'cli/reference.c',
  dependencies: proto_deps))

install_data('serial/firmware/firmware.ino', 'serial/firmware/mfl_serial.c', 'serial/firmware/mfl_serial.h',
  install_dir: get_option('datadir') / 'doc/mfld/examples/firmware')
