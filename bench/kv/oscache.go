package kv

import (
	"errors"
	"io"
	"io/fs"
	"os"
)

// fetch brings a file into the operating system's cache.
func fetch(file *os.File) error {
	_, err := io.Copy(io.Discard, file)
	return err
}

// eachFile leaves out those that the engine deletes meanwhile, and its lock, which a close would give up.
func eachFile(dir string, visit func(*os.File) error) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	return errors.Join(fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == "LOCK" {
			return err
		}
		file, err := root.Open(path)
		if err == nil {
			return errors.Join(visit(file), file.Close())
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}), root.Close())
}
