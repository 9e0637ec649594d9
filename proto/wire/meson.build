wire_deps = [proto_dep, dependency('libzmq'), dependency('libczmq'), dependency('msgpack-c', 'msgpack'),
  dependency('jansson')]
wire_dep = declare_dependency(dependencies: wire_deps)
