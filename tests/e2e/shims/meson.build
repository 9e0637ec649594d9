# Tests preload these into mfld or mflctl.
foreach name : ['failing_saves', 'failing_solver', 'failing_writes', 'shared_locks']
  shared_module(name, name + '.c', dependencies: dependency('dl', required: false),
    override_options: ['b_sanitize=none', 'b_lto=false'])
endforeach
