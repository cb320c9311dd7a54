// What the command line may use beside index.ts.
export { renderGamePage } from "./page/game-page.ts";
export { renderPlanPageInSteps } from "./page/plan-page.ts";
