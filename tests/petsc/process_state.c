/* Solves a small system, and prints what of the process's state that has changed. */
#include <fenv.h>
#include <locale.h>
#include <petscksp.h>
#include <signal.h>

typedef struct {
  struct sigaction actions[NSIG];
  sigset_t         blocked;
  char             locale[64];
  int              rounding;
} State;

static void record(State *state)
{
  memset(state, 0, sizeof(*state));
  for (int k = 1; k < NSIG; k++) sigaction(k, NULL, &state->actions[k]);
  sigprocmask(SIG_BLOCK, NULL, &state->blocked);
  snprintf(state->locale, sizeof(state->locale), "%s", setlocale(LC_CTYPE, NULL));
  state->rounding = fegetround();
}

int main(int argc, char **argv)
{
  State     before, after;
  Mat       A;
  Vec       b, x;
  KSP       ksp;
  PetscBool upward;
  PetscReal norm;

  signal(SIGINT, SIG_DFL);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-round_upward", &upward));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, 4, 4, 1, NULL, &A));
  for (PetscInt k = 0; k < 4; k++) PetscCall(MatSetValue(A, k, k, 4, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 6));

  if (upward) fesetround(FE_UPWARD);
  record(&before);
  PetscCall(KSPCreate(PETSC_COMM_SELF, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  record(&after);
  fesetround(FE_TONEAREST);

  for (int k = 1; k < NSIG; k++) {
    if (before.actions[k].sa_handler != after.actions[k].sa_handler) printf("handler of signal %d\n", k);
    if (sigismember(&before.blocked, k) != sigismember(&after.blocked, k)) printf("mask of signal %d\n", k);
  }
  if (strcmp(before.locale, after.locale)) puts("locale");
  if (before.rounding != after.rounding) puts("rounding");
  PetscCall(VecNorm(x, NORM_2, &norm));
  printf("norm %.6f\n", (double)norm);

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  return PetscFinalize();
}
