wire_deps = [proto_dep, file_dep, dependency('libzmq', include_type: 'system'),
  dependency('libczmq', include_type: 'system'), dependency('libsodium'), dependency('msgpack-c', 'msgpack'),
  dependency('jansson', version: '>= 2.14')]
wire_sources = files('authorized.c', 'bus_decode.c', 'bus_encode.c', 'checksum.c', 'context.c', 'dial.c', 'document.c',
  'endpoint.c', 'gate.c', 'keys.c', 'lookup.c', 'security.c', 'socket.c', 'token.c', 'topic.c')
wire_dep = declare_dependency(dependencies: wire_deps,
  link_with: static_library('wire', wire_sources, dependencies: wire_deps))
