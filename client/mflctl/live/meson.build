live_commands_dep = declare_dependency(dependencies: [client_dep, file_dep])
