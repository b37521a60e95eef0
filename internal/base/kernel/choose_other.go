//go:build !(amd64 || arm64) || purego

package kernel

func choose() []*set { return []*set{&portable} }
