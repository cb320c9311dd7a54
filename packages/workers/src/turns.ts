// A spinning disk loses 12 ms whenever it jumps from one place to another. So tasks use the disk one at a time, in the
// order in which they were handed out, and only their work in memory runs side by side.
//
// This cannot deadlock, because the pool hands out tasks in order and each thread does its own in order.

/** A task's place in the line. `counter` is in shared memory, and holds the number whose turn it is. */
export interface Ticket {
  counter: Int32Array;
  number: number;
}

/** Order is only for speed, so a task that waits this long for a thread that has died goes ahead. */
const MAX_WAIT_MILLISECONDS = 2000;

/** Gives a function that hands out tickets. Each must go to the pool before the next is taken. */
export function ticketDispenser(): () => Ticket {
  const counter = new Int32Array(new SharedArrayBuffer(4));
  let number = 0;
  return () => ({ counter, number: number++ });
}

/** Blocks the thread until it is the ticket's turn. */
export function waitForTurn({ counter, number }: Ticket): void {
  for (let now = Atomics.load(counter, 0); now < number; now = Atomics.load(counter, 0)) {
    if (Atomics.wait(counter, 0, now, MAX_WAIT_MILLISECONDS) === "timed-out") return;
  }
}

export function endTurn({ counter, number }: Ticket): void {
  if (Atomics.load(counter, 0) <= number) Atomics.store(counter, 0, number + 1);
  Atomics.notify(counter, 0);
}

export function inTurn<T>(ticket: Ticket, work: () => T): T {
  waitForTurn(ticket);
  try {
    return work();
  } finally {
    endTurn(ticket);
  }
}
