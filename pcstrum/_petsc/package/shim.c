/* Registers pcstrum as a MatSolverType, and hands each call on to factor_matrix.py.

   building.py compiles it against the user's PETSc, since a Mat's operations and its flag for a failed
   factorization are private, and differ between versions. Python starts at the first factorization. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fenv.h>
#include <locale.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>
#include <signal.h>
#include <wchar.h>

#include "settings.h" /* the strings python_program, python_library and python_start */

#define DONE ((PetscErrorCode)0)
#define COMM(object) PetscObjectComm((PetscObject)(object))
#define COUNT(array) (sizeof(array) / sizeof(*(array)))
#define PYTHON(result, name, ...) ((result(*)(__VA_ARGS__))dlsym(RTLD_DEFAULT, #name))

enum { MESSAGE_BYTES = 1024 };

/* Calls a method of the FactorMatrix of F. Returns 0, or an error code with its message. */
typedef int (*Dispatch)(const char *method, Mat F, void *first, void *second, double *numbers, char *message);

static Dispatch dispatch; /* Python sets it, and clears it as it ends */

/* Python's start sets the locale, and may take SIGINT. Both stay the host's. */
static void initialize_python(void)
{
  struct sigaction interrupt;
  char            *locale = strdup(setlocale(LC_CTYPE, NULL));

  sigaction(SIGINT, NULL, &interrupt);
  /* Python finds its environment from this name, and would otherwise take the first python3 on PATH. */
  if (PYTHON(void, Py_SetProgramName, wchar_t *))
    PYTHON(void, Py_SetProgramName, wchar_t *)(PYTHON(wchar_t *, Py_DecodeLocale, const char *, size_t *)(python_program, NULL));
  else setenv("__PYVENV_LAUNCHER__", python_program, 1);
  PYTHON(void, Py_InitializeEx, int)(0);
  PYTHON(int, PyRun_SimpleString, const char *)("import sys; sys.path.clear()");
  PYTHON(void *, PyEval_SaveThread, void)();
  sigaction(SIGINT, &interrupt, NULL);
  setlocale(LC_CTYPE, locale);
  free(locale);
}

static PetscErrorCode start_python(void)
{
  Dl_info self;

  PetscFunctionBegin;
  /* PetscFinalize would unload this library, into which Python writes as it ends. */
  if (dladdr(&dispatch, &self)) dlopen(self.dli_fname, RTLD_NOW | RTLD_NOLOAD | RTLD_NODELETE);
  if (!PYTHON(int, Py_IsInitialized, void) && !dlopen(python_library, RTLD_NOW | RTLD_GLOBAL))
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_LIB, "pcstrum needs a Python with a shared library: %s", dlerror());
  if (!PYTHON(int, Py_IsInitialized, void)()) initialize_python();
  char code[sizeof(python_start) + 32];
  snprintf(code, sizeof(code), "%s(%ju)", python_start, (uintmax_t)(uintptr_t)&dispatch);
  int lock = PYTHON(int, PyGILState_Ensure, void)();
  PYTHON(int, PyRun_SimpleString, const char *)(code);
  PYTHON(void, PyGILState_Release, int)(lock);
  PetscCheck(dispatch, PETSC_COMM_SELF, PETSC_ERR_LIB, "pcstrum does not load in %s: run pcstrum doctor", python_program);
  PetscFunctionReturn(DONE);
}

/* The host's floating-point traps and rounding mode are suspended meanwhile. */
static PetscErrorCode call(const char *method, Mat F, void *first, void *second, double *numbers)
{
  char   message[MESSAGE_BYTES] = "";
  fenv_t environment;
  int    error = 0;

  PetscFunctionBegin;
  feholdexcept(&environment);
  fesetround(FE_TONEAREST);
  PetscErrorCode started = dispatch ? DONE : start_python();
  if (!started) error = dispatch(method, F, first, second, numbers, message);
  fesetenv(&environment);
  PetscCall(started);
  PetscCheck(!error, PETSC_COMM_SELF, (PetscErrorCode)error, "pcstrum: %s", message);
  PetscFunctionReturn(DONE);
}

static PetscErrorCode cholesky_symbolic(Mat F, Mat A, IS order, const MatFactorInfo *info)
{
  F->factorerrortype = MAT_FACTOR_NOERROR;
  return call("read_options", F, F, NULL, NULL);
}

static PetscErrorCode lu_symbolic(Mat F, Mat A, IS rows, IS columns, const MatFactorInfo *info)
{
  return cholesky_symbolic(F, A, rows, info);
}

static PetscErrorCode numeric(Mat F, Mat A, const MatFactorInfo *info)
{
  double failure = 0;

  PetscFunctionBegin;
  if (F->schur) PetscCall(MatSetUnfactored(F->schur));
  F->schur_status = MAT_FACTOR_SCHUR_UNFACTORED;
  PetscCall(call(F->factortype == MAT_FACTOR_CHOLESKY ? "factor_cholesky" : "factor_lu", F, A, F->schur, &failure));
  F->assembled       = PETSC_TRUE;
  F->erroriffailure  = A->erroriffailure;
  F->factorerrortype = (MatFactorError)failure;
  PetscCheck(!F->factorerrortype || !A->erroriffailure, COMM(F), PETSC_ERR_MAT_LU_ZRPVT, "pcstrum: the factorization failed");
  PetscFunctionReturn(DONE);
}

/* After a failure KSPMatSolve calls MatSetInf on the solution, which no type of matrix implements. This serves it once,
   and keeps the columns that were solved. */
static PetscErrorCode keep_columns(Mat X)
{
  X->ops->setinf = NULL;
  return DONE;
}

/* A column that fails is Inf. The PC that applies F is marked as failed, and its KSP goes on from there. Any other caller
   gets an error code, unless that would cost it the columns that were solved. */
static PetscErrorCode solve_columns(const char *method, Mat F, void *b, void *x, Mat X)
{
  double numbers[2];
  PC     pc = (PC)F->data;

  PetscFunctionBegin;
  PetscCall(call(method, F, b, x, numbers));
  if (pc && X && numbers[0] && !X->ops->setinf) X->ops->setinf = keep_columns;
  if (F->factorerrortype) PetscFunctionReturn(DONE); /* the host has heard of that */
  PetscInt  refused     = (PetscInt)numbers[1];
  PetscBool is_all_lost = (PetscBool)(refused == (X ? ((Mat)b)->cmap->N : 1));
  if (pc) PetscCall(PCSetFailedReason(pc, (PCFailedReason)numbers[0]));
  /* KSPMatSolve, unlike KSPSolve, may not raise for -ksp_error_if_not_converged. */
  if (refused && ((!pc && is_all_lost) || (X && F->erroriffailure))) PetscCall(call("raise_solve_failure", F, NULL, NULL, NULL));
  PetscFunctionReturn(DONE);
}

static PetscErrorCode solve(Mat F, Vec b, Vec x) { return solve_columns("solve", F, b, x, NULL); }

static PetscErrorCode solve_transposed(Mat F, Vec b, Vec x) { return solve_columns("solve_transposed", F, b, x, NULL); }

static PetscErrorCode solve_block(Mat F, Mat B, Mat X) { return solve_columns("solve_block", F, B, X, X); }

static PetscErrorCode solve_block_transposed(Mat F, Mat B, Mat X) { return solve_columns("solve_block_transposed", F, B, X, X); }

static PetscErrorCode view(Mat F, PetscViewer viewer) { return call("view", F, viewer, NULL, NULL); }

static PetscErrorCode get_inertia(Mat F, PetscInt *negative, PetscInt *zero, PetscInt *positive)
{
  double    numbers[3];
  PetscInt *counts[] = {negative, zero, positive};

  PetscFunctionBegin;
  PetscCall(call("inertia", F, NULL, NULL, numbers));
  for (int k = 0; k < 3; k++)
    if (counts[k]) *counts[k] = (PetscInt)numbers[k];
  PetscFunctionReturn(DONE);
}

static PetscErrorCode get_info(Mat F, MatInfoType type, MatInfo *info)
{
  double own[3] = {0};

  PetscFunctionBegin;
  if (F->assembled) PetscCall(call("info", F, NULL, NULL, own));
  double all[] = {own[0], own[1]};
  if (type != MAT_LOCAL) PetscCallMPI(MPI_Allreduce(own, all, 2, MPI_DOUBLE, type == MAT_GLOBAL_SUM ? MPI_SUM : MPI_MAX, COMM(F)));
  *info                   = F->info;
  info->block_size        = 1;
  info->nz_used           = info->nz_allocated = all[0];
  info->memory            = all[1];
  info->fill_ratio_needed = own[2];
  PetscFunctionReturn(DONE);
}

static PetscErrorCode set_schur_indices(Mat F, IS indices)
{
  PetscMPIInt ranks;
  PetscInt    size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(COMM(F), &ranks));
  PetscCheck(ranks == 1, COMM(F), PETSC_ERR_SUP, "pcstrum forms a Schur complement on one rank only");
  PetscCall(ISGetSize(indices, &size));
  PetscCall(call("set_schur_indices", F, indices, NULL, NULL));
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, size, size, NULL, &F->schur));
  PetscFunctionReturn(DONE);
}

static PetscErrorCode get_solver_type(Mat F, MatSolverType *type)
{
  *type = "pcstrum";
  return DONE;
}

static PetscErrorCode destroy(Mat F)
{
  PetscFunctionBegin;
  if (dispatch) PetscCall(call("destroy", F, NULL, NULL, NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorGetSolverType_C", NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorSetSchurIS_C", NULL));
  PetscFunctionReturn(DONE);
}

/* PCLU may make one only to throw it away, so Python does not hear of it yet. */
static PetscErrorCode get_factor(Mat A, MatFactorType kind, Mat *result)
{
  Mat F;

  PetscFunctionBegin;
  PetscCall(MatCreate(COMM(A), &F));
  PetscCall(PetscLayoutReference(A->rmap, &F->rmap));
  PetscCall(PetscLayoutReference(A->cmap, &F->cmap));
  PetscCall(PetscObjectChangeTypeName((PetscObject)F, "pcstrum"));
  PetscCall(PetscFree(F->solvertype));
  PetscCall(PetscStrallocpy("pcstrum", &F->solvertype));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorGetSolverType_C", get_solver_type));
  PetscCall(PetscObjectComposeFunction((PetscObject)F, "MatFactorSetSchurIS_C", set_schur_indices));
  F->factortype                  = kind;
  F->preallocated                = PETSC_TRUE;
  F->trivialsymbolic             = PETSC_TRUE; /* the analysis needs the values */
  F->ops->lufactorsymbolic       = lu_symbolic;
  F->ops->choleskyfactorsymbolic = cholesky_symbolic;
  F->ops->lufactornumeric        = numeric;
  F->ops->choleskyfactornumeric  = numeric;
  F->ops->solve                  = solve;
  F->ops->solvetranspose         = solve_transposed;
  F->ops->matsolve               = solve_block;
  F->ops->matsolvetranspose      = solve_block_transposed;
  F->ops->getinertia             = get_inertia;
  F->ops->getinfo                = get_info;
  F->ops->view                   = view;
  F->ops->destroy                = destroy;
  *result                        = F;
  PetscFunctionReturn(DONE);
}

/* PCLU and PCCHOLESKY ask their factor matrix for failures of the factorization only, and it has no pointer to them. So
   they get these operations around their own, which change nothing under another package. */

static struct {
  PetscErrorCode (*create)(PC);
  struct _PCOps ops;
} originals[2]; /* of PCLU and PCCHOLESKY */

#define ORIGINAL(pc) originals[strcmp(((PetscObject)(pc))->type_name, PCLU) != 0]

/* Or NULL if it is another package's. The PC must have a factor matrix. */
static Mat own_factor(PC pc)
{
  Mat F = NULL;
  return !pc->ops->getfactoredmatrix(pc, &F) && F && F->ops->solve == solve ? F : NULL;
}

/* F->data is the PC for as long as that applies F. */
#define APPLICATION(operation, Operand) \
  static PetscErrorCode pc_##operation(PC pc, Operand b, Operand x) \
  { \
    Mat F = own_factor(pc); \
    if (F) F->data = pc; \
    PetscErrorCode error = ORIGINAL(pc).ops.operation(pc, b, x); \
    if (F) F->data = NULL; \
    return error; \
  }

APPLICATION(apply, Vec)
APPLICATION(applytranspose, Vec)
APPLICATION(matapply, Mat)
#if PETSC_VERSION_GE(3, 24, 0)
APPLICATION(matapplytranspose, Mat)
#endif

/* Each solve of a KSP calls this, and then gives up if the PC is marked as failed. That mark may be an earlier load's, or
   an earlier matrix's: without KSPSetOperators, new values reach the PC only once it is applied. */
static PetscErrorCode pc_setuponblocks(PC pc)
{
  PetscFunctionBegin;
  if (!pc->failedreason) PetscFunctionReturn(DONE);
  PetscCall(PCSetUp(pc));
  Mat F = own_factor(pc);
  if (F) PetscCall(PCSetFailedReason(pc, (PCFailedReason)F->factorerrortype));
  PetscFunctionReturn(DONE);
}

/* The originals try a matrix of the same pattern after a zero pivot, but not after a shortage of memory. */
static PetscErrorCode pc_setup(PC pc)
{
  Mat F = pc->setupcalled && pc->flag == SAME_NONZERO_PATTERN ? own_factor(pc) : NULL;

  PetscFunctionBegin;
  if (F) PetscCall(MatFactorClearError(F));
  PetscCall(ORIGINAL(pc).ops.setup(pc));
  if (own_factor(pc)) pc->ops->setuponblocks = pc_setuponblocks;
  PetscFunctionReturn(DONE);
}

static PetscErrorCode pc_create(PC pc)
{
  PetscFunctionBegin;
  PetscCall(ORIGINAL(pc).create(pc));
  ORIGINAL(pc).ops        = *pc->ops;
  pc->ops->setup          = pc_setup;
  pc->ops->apply          = pc_apply;
  pc->ops->applytranspose = pc_applytranspose;
  pc->ops->matapply       = pc_matapply;
#if PETSC_VERSION_GE(3, 24, 0)
  if (pc->ops->matapplytranspose) pc->ops->matapplytranspose = pc_matapplytranspose;
#endif
  PetscFunctionReturn(DONE);
}

static PetscErrorCode register_pcs(void)
{
  const PCType types[] = {PCLU, PCCHOLESKY};

  PetscFunctionBegin;
  PetscCall(PCInitializePackage());
  for (size_t k = 0; k < COUNT(types); k++) {
    if (!originals[k].create) PetscCall(PetscFunctionListFind(PCList, types[k], &originals[k].create));
    PetscCall(PCRegister(types[k], pc_create));
  }
  PetscFunctionReturn(DONE);
}

/* -dll_append calls this, by the name of the library's file. */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_pcstrum(void)
{
  const MatType types[] = {MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ, MATSEQSELL, MATSEQDENSE, MATNEST};
  const char   *folder;
  char          arch[PETSC_MAX_PATH_LEN];

  PetscFunctionBegin;
  PetscCall(PetscGetPetscDir(&folder));
  PetscCall(PetscGetArchType(arch, sizeof(arch)));
  /* Without a communicator, this is a second PETSc that came in with the library. Neither can show an error's text yet. */
  if (PETSC_COMM_WORLD == MPI_COMM_NULL || strcmp(folder, PETSC_DIR) || strcmp(arch, PETSC_ARCH)) {
    fprintf(stderr, "pcstrum's library fits the PETSc in %s/%s, but this program has another\n", PETSC_DIR, PETSC_ARCH);
    PetscFunctionReturn(PETSC_ERR_LIB);
  }
  PetscCall(MatInitializePackage()); /* or PETSc 3.18 forgets its own solvers; they also stay the defaults */
  for (size_t k = 0; k < COUNT(types); k++) {
    PetscCall(MatSolverTypeRegister("pcstrum", types[k], MAT_FACTOR_LU, get_factor));
    PetscCall(MatSolverTypeRegister("pcstrum", types[k], MAT_FACTOR_CHOLESKY, get_factor));
  }
  PetscCall(register_pcs());
  PetscFunctionReturn(DONE);
}
