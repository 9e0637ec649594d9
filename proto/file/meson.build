file_dep = declare_dependency(dependencies: proto_dep)
