# The page is served as it is written. A copy lies beside the program, so that it also runs from the build tree.
subdir('web/page')
page_from_bindir = run_command('realpath', '--canonicalize-missing', '--no-symlinks',
  '--relative-to', get_option('prefix') / get_option('bindir'), get_option('prefix') / page_dir, check: true)
web_args = ['-DPAGE_FROM_BINDIR="@0@"'.format(page_from_bindir.stdout().strip()),
  '-DLEAFLET_DIR="@0@"'.format(get_option('leaflet_dir'))]

commands_deps = [client_dep, maps_dep, dependency('liblz4'), cc.find_library('bz2', has_headers: 'bzlib.h'),
  dependency('libmicrohttpd'), dependency('libpng'), dependency('yaml-0.1')]
commands_dep = declare_dependency(dependencies: commands_deps, link_with: static_library('commands',
  'show.c',
  'bag/container/bag.c', 'bag/container/db3.c', 'bag/container/db3_salvage.c', 'bag/container/mcap.c',
  'bag/container/mcap_writer.c', 'bag/container/reader.c', 'bag/container/ros1.c', 'bag/container/source.c',
  'bag/container/unpack.c',
  'bag/export/command.c', 'bag/export/exporter.c', 'bag/export/log.c', 'bag/export/poses.c',
  'bag/import/chain.c', 'bag/import/columns.c', 'bag/import/command.c', 'bag/import/contents.c', 'bag/import/custom.c',
  'bag/import/listing.c', 'bag/import/merge.c', 'bag/import/results.c', 'bag/import/review.c', 'bag/import/selection.c',
  'bag/import/signals.c', 'bag/import/spool.c', 'bag/import/suggestion.c', 'bag/import/table.c', 'bag/import/tf.c',
  'bag/import/topic.c', 'bag/import/tumble.c',
  'bag/message/decode.c', 'bag/message/definition.c', 'bag/message/encode.c', 'bag/message/types.c',
  'eval/commands.c', 'eval/evaluation.c', 'eval/plot.c', 'eval/report.c',
  'live/commands.c', 'live/keygen.c', 'live/locate.c', 'live/maps.c', 'live/play.c', 'live/playback.c', 'live/poses.c',
  'live/record.c', 'live/reload.c', 'live/remote.c', 'live/robots.c', 'live/status.c', 'live/transfer.c',
  'live/watch.c',
  'live/fleet/collect.c', 'live/fleet/heal.c', 'live/fleet/hub.c', 'live/fleet/peers.c', 'live/fleet/relay.c',
  'live/fleet/rollout.c', 'live/fleet/roster.c', 'live/fleet/top.c',
  'map/change.c', 'map/commands.c', 'map/database.c', 'map/diff.c', 'map/inspect.c', 'map/manage.c', 'map/render.c',
  'map/sample.c',
  'rig/calibrate/command.c', 'rig/calibrate/drive.c', 'rig/calibrate/ellipsoid.c', 'rig/calibrate/regression.c',
  'rig/calibrate/report.c', 'rig/calibrate/thinning.c', 'rig/calibrate/tumble.c',
  'rig/doctor/aids.c', 'rig/doctor/command.c', 'rig/doctor/daemon.c', 'rig/doctor/findings.c', 'rig/doctor/frames.c',
  'rig/doctor/input.c', 'rig/doctor/map.c', 'rig/doctor/permissions.c', 'rig/doctor/port.c', 'rig/doctor/rig.c',
  'sim/drives.c', 'sim/folder.c', 'sim/scenario.c', 'sim/sim.c',
  'sim/demo/child.c', 'sim/demo/demo.c', 'sim/demo/drive.c', 'sim/demo/fleet.c', 'sim/demo/stage.c',
  'sim/robot/device.c', 'sim/robot/imu.c', 'sim/robot/route.c', 'sim/robot/tour.c', 'sim/robot/trouble.c',
  'sim/site/field.c', 'sim/site/plan.c', 'sim/site/steel.c',
  'survey/commands.c', 'survey/heal.c', 'survey/inputs.c', 'survey/report.c', 'survey/text.c', 'survey/version.c',
  'web/atlas.c', 'web/changes.c', 'web/command.c', 'web/daemons.c', 'web/fleet.c', 'web/floor_plan.c', 'web/guard.c',
  'web/metrics.c', 'web/routes.c', 'web/server.c', 'web/tileset.c',
  c_args: simd_args + web_args,
  dependencies: [commands_deps, mapping_dep.partial_dependency(compile_args: true, includes: true)]))

mflctl = executable('mflctl', 'main.c', page_stamp, install: true, dependencies: [commands_dep, mapping_dep])

# A robot's commands, which cannot link if they reach LAPACK or cairo. Debian installs it in front of the whole one.
executable('mflctl-small', 'small.c', dependencies: commands_dep)
