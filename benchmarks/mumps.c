/* Sequential single-precision MUMPS on a complex symmetric matrix, for benchmarks/helmholtz.py. */
#include <cmumps_c.h>

static CMUMPS_STRUC_C id;

static int run(int job) {
  id.job = job;
  cmumps_c(&id);
  return id.infog[0];
}

/* Indices count from 1, and the arrays must outlive the other calls. */
int analyse(int size, int entries, int *rows, int *columns, mumps_complex *values, int ordering, int *positions) {
  if (id.n) run(-2);
  id.comm_fortran = -987654, id.par = 1, id.sym = 2;
  run(-1);
  id.icntl[0] = id.icntl[1] = id.icntl[2] = -1, id.icntl[3] = 0;
  id.icntl[6] = ordering, id.perm_in = positions;
  id.icntl[13] = 50, id.icntl[19] = 1, id.icntl[26] = 32;
  id.n = size, id.nnz = entries, id.irn = rows, id.jcn = columns, id.a = values;
  return run(1);
}

int factorise(void) { return run(2); }

/* Sparse right-hand sides by columns; `solution` is [column, size]. */
int solve(int count, int *starts, int *rows, mumps_complex *values, mumps_complex *solution) {
  id.nrhs = count, id.nz_rhs = starts[count] - 1, id.irhs_ptr = starts, id.irhs_sparse = rows, id.rhs_sparse = values;
  id.rhs = solution, id.lrhs = id.n;
  return run(3);
}
