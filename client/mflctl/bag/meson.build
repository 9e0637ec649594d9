bag_commands_deps = [file_dep, zlib_dep, dependency('sqlite3'), dependency('liblz4'), dependency('libzstd'),
  cc.find_library('bz2', has_headers: 'bzlib.h')]
bag_commands_dep = declare_dependency(dependencies: bag_commands_deps, link_with: static_library('bag_commands',
  'commands.c',
  'container/bag.c', 'container/db3.c', 'container/db3_salvage.c', 'container/mcap.c', 'container/mcap_writer.c',
  'container/reader.c', 'container/ros1.c', 'container/source.c', 'container/unpack.c',
  'message/decode.c', 'message/definition.c', 'message/encode.c', 'message/types.c',
  'import/chain.c', 'import/columns.c', 'import/command.c', 'import/contents.c', 'import/custom.c', 'import/listing.c',
  'import/merge.c', 'import/results.c', 'import/review.c', 'import/selection.c', 'import/signals.c', 'import/spool.c',
  'import/suggestion.c', 'import/table.c', 'import/tf.c', 'import/topic.c', 'import/tumble.c',
  'export/command.c', 'export/exporter.c', 'export/log.c', 'export/poses.c',
  dependencies: bag_commands_deps))
