executable('follow', 'follow.c', link_with: libmfl, dependencies: libc_dep)
