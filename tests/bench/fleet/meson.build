fleet_load = executable('fleet_load', 'load.c', dependencies: client_dep)
fleet_relay = executable('fleet_relay', 'relay.c', dependencies: dependency('libzmq'))
