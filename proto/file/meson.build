file_deps = [proto_dep, dependency('inih')]
file_dep = declare_dependency(dependencies: proto_dep,
  link_with: static_library('file', 'ini.c', 'lines.c', 'log.c', 'number.c', 'points.c', 'poses.c', 'rig.c',
    'rig_write.c', 'trajectory.c', 'units.c', 'table/cells.c', 'table/foreign.c', 'table/header.c',
    'table/layout.c', 'table/printed.c', 'table/table.c', 'table/tail.c', 'table/times.c',
    dependencies: file_deps, implicit_include_directories: false)) # Or ini.h here would hide inih's.
