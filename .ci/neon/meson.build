# The kernel and its check alone, since the rest of mfld would need its libraries for ARM too.
# .ci/step links this file into a folder beside maps/, proto/ and tests/.
project('mfld-kernel', 'c', default_options: ['c_std=c11', 'warning_level=2', 'optimization=2'])

cc = meson.get_compiler('c')
add_project_arguments('-D_GNU_SOURCE', '-fno-math-errno', language: 'c')
libc_dep = declare_dependency(include_directories: '.', dependencies: cc.find_library('m'))

subdir('maps/estimator/kernel')
test('kernel', executable('kernel_check', 'tests/unit/estimator/kernel_check.c', dependencies: kernel_dep), timeout: 300)
