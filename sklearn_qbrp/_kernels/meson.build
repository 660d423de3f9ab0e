cython_args = [
  '-3',
  '-Xboundscheck=False,wraparound=False,initializedcheck=False,cdivision=True',
  '-I' + meson.current_source_dir(),
]
# No -ffast-math: the kernels rely on infinity and on the order of their sums.
c_args = cc.get_supported_arguments(
  '-ffp-contract=fast',
  '-fno-math-errno',
  '-fno-trapping-math',
  '-Wno-psabi',
  '-Wno-stringop-overflow',
  # Register tiles and search columns are written as loops with constant bounds.
  '--param=max-completely-peeled-insns=2000',
  '--param=max-inline-insns-single=2000',
  '--param=large-function-growth=1000',
  '--param=large-stack-frame=16384',
  '--param=inline-unit-growth=400',
)
if cc.get_argument_syntax() == 'msvc'
  c_args += ['/clang:-O3', '/clang:-ffp-contract=fast', '/clang:-fno-math-errno', '-D_USE_MATH_DEFINES']
endif

builds = {'baseline': []}
if host_machine.cpu_family() == 'x86_64'
  avx2 = ['-mavx2', '-mfma']
  if host_machine.system() == 'windows' and cc.get_id() == 'gcc'
    # MinGW's GCC does not align wide vectors on the stack, but moves them as if it did.
    avx2 += '-Wa,-muse-unaligned-vector-move'
  endif
  builds += {'avx2': avx2, 'avx512': avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl']}
endif

foreach source : ['_linalg', '_simd']
  foreach instructions, flags : builds
    name = source + '_' + instructions
    py.extension_module(
      name,
      source + '.pyx',
      cython_args: cython_args + ['--module-name', 'sklearn_qbrp._kernels.' + name],
      c_args: c_args + flags,
      install: true,
      subdir: 'sklearn_qbrp/_kernels',
    )
  endforeach
endforeach

foreach name : ['_blocks', '_cpu', '_pixels']
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    install: true,
    subdir: 'sklearn_qbrp/_kernels',
  )
endforeach
