package main

func Example() {
	main()
	// Output:
	// seed 0: every read agrees with the model
	// seed 1: every read agrees with the model
	// seed 2: every read agrees with the model
}
