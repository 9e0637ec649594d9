service_sources = files('changes.c', 'folder.c', 'notify.c', 'serve.c', 'service.c', 'stretches.c', 'transfers.c', 'values.c',
  'bus/bus.c', 'bus/serial.c', 'bus/subscriber.c',
  'control/call.c', 'control/daemon_commands.c', 'control/keys.c', 'control/map_commands.c',
  'control/robot_commands.c', 'control/router.c',
  'fleet/fleet.c', 'fleet/keeping.c', 'fleet/library.c', 'fleet/maps.c', 'fleet/saver.c', 'fleet/state.c',
  'robot/cutter.c', 'robot/events.c', 'robot/herald.c', 'robot/intake.c', 'robot/queue.c', 'robot/recorder.c',
  'robot/robot.c', 'robot/rows.c', 'robot/status.c', 'robot/turn.c',
  'threads/chores.c', 'threads/inbox.c', 'threads/log.c', 'threads/outbox.c', 'threads/pool.c', 'threads/thread.c')
service_deps = [estimator_dep, store_dep, config_dep, port_dep, wire_dep, dependency('libsystemd')]
service_dep = declare_dependency(dependencies: service_deps,
  link_with: static_library('service', service_sources, dependencies: service_deps))
