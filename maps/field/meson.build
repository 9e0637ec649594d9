field_dep = declare_dependency(dependencies: proto_dep,
  link_with: static_library('field', 'lookup.c', 'map.c', 'tile.c', dependencies: proto_dep))
