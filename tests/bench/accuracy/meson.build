# Built with the tests, which run a small part of the benchmark.
executable('trial', 'trial.c', 'baselines/baseline.c', 'baselines/belief.c', 'baselines/descriptor.c',
  'baselines/dtw.c', 'baselines/ekf.c', 'baselines/particle_set.c', 'baselines/particles.c',
  dependencies: commands_dep)
