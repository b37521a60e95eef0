package main

func Example() {
	main()
	// Output:
	// south 130
	// north 70
}
