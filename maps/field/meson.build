field_dep = declare_dependency(dependencies: proto_dep,
  link_with: static_library('field', 'tile.c', dependencies: proto_dep))
