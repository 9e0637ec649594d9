live_commands_deps = [client_dep, config_dep, file_dep, show_dep, store_dep]
live_commands_sources = files('commands.c', 'interrupt.c', 'keygen.c', 'locate.c', 'maps.c', 'play.c', 'playback.c',
  'pose_file.c', 'pose_line.c', 'record.c', 'reload.c', 'remote.c', 'robots.c', 'status.c', 'transfer.c', 'watch.c',
  'fleet/collect.c', 'fleet/peers.c', 'fleet/heal.c',
  'fleet/hub.c', 'fleet/relay.c', 'fleet/rollout.c', 'fleet/roster.c', 'fleet/top.c')
live_commands_dep = declare_dependency(dependencies: live_commands_deps,
  link_with: static_library('live_commands', live_commands_sources, dependencies: live_commands_deps))
