daemon_deps = [maps_dep, dependency('libsystemd')]
daemon_dep = declare_dependency(dependencies: daemon_deps, link_with: static_library('daemon',
  'base/folder.c', 'base/jobs.c', 'base/log.c', 'base/outbox.c', 'base/pool.c', 'base/threads.c', 'base/values.c',
  'robot/advice.c', 'robot/cutter.c', 'robot/events.c', 'robot/intake.c', 'robot/queue.c', 'robot/recorder.c',
  'robot/robot.c', 'robot/status.c', 'robot/turn.c',
  'bus/bus.c', 'bus/port.c', 'bus/serial.c', 'bus/subscriber.c',
  'storage/map_cache.c', 'storage/saver.c', 'storage/state.c', 'storage/stretches.c', 'storage/transfers.c',
  'fleet/changes.c', 'fleet/fleet.c', 'fleet/maps.c', 'fleet/member.c', 'fleet/service.c',
  'control/call.c', 'control/control.c', 'control/daemon_commands.c', 'control/map_commands.c',
  'control/robot_commands.c',
  dependencies: daemon_deps))

mfld = executable('mfld', 'main.c', 'replay.c', 'serve.c', install: true, dependencies: daemon_dep)
