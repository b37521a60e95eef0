// Fuzz plays random interleaved transactions, splits, moves and crashes, and checks every read against a model.
//
//	go run ./examples/fuzz
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/kivi-engine/kivi/fuzz"
)

func main() {
	for seed := range uint64(3) {
		// Set Duration to go on through the following seeds, with concurrent runs among them.
		if _, err := fuzz.Run(context.Background(), fuzz.Options{Seed: seed, Ops: 500}); err != nil {
			// A finding ends with a short script, which Options.Replay plays again.
			log.Fatal(err)
		}
		fmt.Printf("seed %d: every read agrees with the model\n", seed)
	}
}
