package main

import "github.com/kivi-engine/kivi"

// reusablePercent is the share of statements that have many parameters, and run three times: twice in a row, and again in the next round.
const reusablePercent = 25

// reruns holds the statements that wait for the next round, before which rows and indexes change.
// Each function runs its statement with new arguments, so that KiVi can reuse a plan that it made for others.
type reruns []func(*kivi.Txn)

// add runs a statement for the second time, and keeps it for the third.
func (r *reruns) add(tx *kivi.Txn, again func(*kivi.Txn)) {
	again(tx)
	*r = append(*r, again)
}

// run runs the statements that wait, and forgets them.
func (r *reruns) run(tx *kivi.Txn) {
	for _, again := range *r {
		again(tx)
	}
	*r = nil
}
