subdir('base')
proto_dep = declare_dependency(dependencies: base_dep,
  link_with: static_library('proto', 'geometry.c', 'map_ref.c', 'pose.c', 'tuning.c', dependencies: base_dep))
subdir('file')
subdir('wire')
subdir('serial')
subdir('config')
