project('consumer', 'c')
executable('shared', 'unaware.c', dependencies: dependency('tieralloc-malloc'))
executable('archive', 'unaware.c', dependencies: dependency('tieralloc-malloc', static: true))
executable('threaded', 'threaded.c', dependencies: dependency('tieralloc'))
