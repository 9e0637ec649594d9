# name: [bytes of a matrix's row that are taken at a time, flags]
vectorise = ['-fopenmp-simd', '-ffp-contract=fast']
kernel_targets = {'scalar': [4, ['-fno-tree-vectorize', '-fno-tree-slp-vectorize', '-Wno-unknown-pragmas']]}
if host_machine.cpu_family() == 'x86_64'
  kernel_targets += {
    'avx2': [32, vectorise + ['-mavx2', '-mfma']],
    'avx512': [32, vectorise + ['-mavx512f', '-mfma', '-mprefer-vector-width=512']],
  }
elif host_machine.cpu_family() == 'aarch64'
  kernel_targets += {'neon': [16, vectorise]}
endif

kernels = []
foreach name, target : kernel_targets
  kernels += static_library('kernel_' + name, 'kernel.c', dependencies: libc_dep, override_options: ['optimization=3'],
    c_args: [target[1], '-fno-trapping-math', cc.get_supported_arguments('-Wno-pass-failed'),
      '-DKERNEL=mfl_kernel_' + name, '-DKERNEL_NAME="@0@"'.format(name), '-DVECTOR_BYTES=@0@'.format(target[0])])
endforeach
kernel_dep = declare_dependency(dependencies: libc_dep,
  link_with: static_library('kernel', 'dispatch.c', dependencies: libc_dep, link_with: kernels))
