test('kernel', executable('kernel_check', 'kernel_check.c', dependencies: kernel_dep), suite: 'unit')
