daemon_deps = [maps_dep, dependency('libsystemd')]
daemon_dep = declare_dependency(dependencies: daemon_deps, link_with: static_library('daemon',
  'serial/port.c',
  'service/changes.c', 'service/folder.c', 'service/notify.c', 'service/serve.c', 'service/service.c',
  'service/stretches.c', 'service/transfers.c', 'service/values.c',
  'service/bus/bus.c', 'service/bus/serial.c', 'service/bus/subscriber.c',
  'service/control/call.c', 'service/control/daemon_commands.c', 'service/control/keys.c',
  'service/control/map_commands.c', 'service/control/robot_commands.c', 'service/control/router.c',
  'service/fleet/fleet.c', 'service/fleet/keeping.c', 'service/fleet/library.c', 'service/fleet/maps.c',
  'service/fleet/saver.c', 'service/fleet/state.c',
  'service/robot/cutter.c', 'service/robot/events.c', 'service/robot/herald.c', 'service/robot/intake.c',
  'service/robot/queue.c', 'service/robot/recorder.c', 'service/robot/robot.c', 'service/robot/rows.c',
  'service/robot/status.c', 'service/robot/turn.c',
  'service/threads/chores.c', 'service/threads/inbox.c', 'service/threads/log.c', 'service/threads/outbox.c',
  'service/threads/pool.c', 'service/threads/thread.c',
  dependencies: daemon_deps))

mfld = executable('mfld', 'main.c', 'replay.c', install: true, dependencies: daemon_dep)
