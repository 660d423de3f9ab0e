# Through Python and not PATH, since an editable install rebuilds from any shell.
cython = [py, '-m', 'cython', '-3', '--fast-fail']
# The modules and their runtime must come from one Cython, so a new one translates them all.
cython_itself = run_command(py, '-c', 'import Cython; print(Cython.__file__)', check: true)
cython_itself = files(cython_itself.stdout().strip())

oldest_python = '3.11'  # whose stable ABI has the buffer protocol

directives = [
  'boundscheck=False',
  'wraparound=False',
  'initializedcheck=False',
  'cdivision=True',
  # Nothing pickles or inspects a kernel.
  'auto_pickle=False',
  'binding=False',
  # No module has state that changes, and scratch memory serves one thread at a time.
  'freethreading_compatible=True',
]
# Cython inlines shortcuts around Python's C API. They are slow to compile, and serve no
# loop of a kernel.
no_shortcuts = [
  '-DCYTHON_FAST_THREAD_STATE=0',
  '-DCYTHON_UNPACK_METHODS=0',
  '-DCYTHON_USE_PYLIST_INTERNALS=0',
  '-DCYTHON_USE_PYLONG_INTERNALS=0',
  '-DCYTHON_USE_UNICODE_INTERNALS=0',
  '-DCYTHON_VECTORCALL_TPNEW=0',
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
  # Room to copy the products and the patch transform for their constant arguments.
  '--param=ipa-cp-unit-growth=40',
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

# Cython's memoryviews, which each module would otherwise compile for itself.
py.extension_module(
  '_cyutility',
  custom_target(
    output: '_cyutility.c',
    command: [cython, '-Xfreethreading_compatible=True', '--generate-shared=@OUTPUT@'],
    depend_files: cython_itself,
  ),
  c_args: no_shortcuts,
  limited_api: oldest_python,
  install: true,
  subdir: 'sklearn_qbrp/_kernels',
)

# Each source is translated once, and its C is compiled once for each of its builds.
plain = {'': []}
both_precisions = {}
foreach instructions, flags : builds
  both_precisions += {f'float32_@instructions@': flags}
  both_precisions += {f'float64_@instructions@': flags + ['-DDOUBLES']}
endforeach
modules = {
  '_simd': builds,
  '_linalg': builds,
  '_matrices': both_precisions,
  '_blocks': plain,
  '_cpu': plain,
  '_patches': plain,
  '_pixels': plain,
}
foreach source, variants : modules
  translated = custom_target(
    input: source + '.pyx',
    output: source + '.c',
    depfile: source + '.c.dep',
    command: [
      cython,
      '--depfile',
      '--shared=sklearn_qbrp._kernels._cyutility',
      '-X' + ','.join(directives),
      '-I' + meson.current_source_dir(),
      '@INPUT@',
      '--output-file=@OUTPUT@',
    ],
    depend_files: cython_itself,
  )
  foreach instructions, flags : variants
    name = instructions == '' ? source : f'@source@_@instructions@'
    py.extension_module(
      name,
      translated,
      # Python looks for the entry point that is named after the file.
      c_args: c_args + no_shortcuts + flags + f'-DPyInit_@source@=PyInit_@name@',
      limited_api: oldest_python,
      install: true,
      subdir: 'sklearn_qbrp/_kernels',
    )
  endforeach
endforeach
