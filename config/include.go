package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// A File is the text of a config, or of a file that it includes.
type File struct {
	// Name is its path, which errors show.
	Name string `json:"name"`
	Data []byte `json:"data"`
}

// readText reads one byte past limit, so that the parser can word the refusal.
func readText(path string, limit int) (File, error) {
	f, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	return File{path, data}, err
}

// readInclude finds the services of the included files, for readServices.
func readInclude(v value, _ *Config) {
	patterns := includePatterns(v)
	if len(patterns) == 0 {
		return
	}
	r := v.r
	r.includes = true
	for i, f := range r.find(patterns) {
		from := &origin{file: f.Name, order: i + 1}
		r.notes.Included = append(r.notes.Included, f.Name)
		root := r.document(f.Data, from)
		if r.used.exceeded() {
			return
		}
		if !root.present() {
			continue
		}
		if top, ok := root.object("services"); ok {
			r.included = append(r.included, top.get("services"))
		}
	}
}

// includePatterns leaves out those that it refuses.
func includePatterns(v value) []value {
	items := []value{v}
	if !v.present() || v.null() || v.isList() {
		items = v.list()
	}
	if len(items) > maxIncluded {
		v.failf("has %d patterns; the limit is %d", len(items), maxIncluded)
		return nil
	}
	return slices.DeleteFunc(items, func(item value) bool { return scalar(item, "", parsePattern) == "" })
}

func parsePattern(s string) (string, error) {
	if _, err := filepath.Match(s, ""); err != nil || strings.Contains(s, "**") {
		return "", errors.New("must be a path or a pattern such as services.d/*.yaml, with *, ? and [a-z] as in a shell")
	}
	return word(s, maxPathLen)
}

func refuseIncludes(patterns []value) []File {
	patterns[0].failf("cannot be followed, because the config did not come from a file; give weir its path")
	return nil
}

// findOnDisk reads each file once, in the order of the patterns and then of the names. It skips the main file.
func (r *reader) findOnDisk(patterns []value) (files []File) {
	var seen []fs.FileInfo
	if info, err := os.Stat(r.main); err == nil {
		seen = append(seen, info)
	}
	left := maxFileSize - r.used.size
	for _, pattern := range patterns {
		for _, path := range r.matches(pattern) {
			info, err := os.Stat(path)
			switch {
			case err != nil:
				pattern.failf("%v", err)
				continue
			case !info.Mode().IsRegular(): // a pipe would hold a reload up for ever
				pattern.failf("%s is not a file; name files, as in services.d/*.yaml", path)
				continue
			case slices.ContainsFunc(seen, func(other fs.FileInfo) bool { return os.SameFile(info, other) }):
				continue
			case len(files) == maxIncluded:
				pattern.failf("brings the config past the limit of %d included files", maxIncluded)
				return nil
			}
			f, err := readText(path, left)
			if err != nil {
				pattern.failf("%v", err)
				continue
			}
			seen, files = append(seen, info), append(files, f)
			if left -= len(f.Data); left < 0 {
				return files
			}
		}
	}
	return files
}

func (r *reader) matches(pattern value) []string {
	dir := filepath.Dir(r.main)
	if filepath.IsAbs(pattern.node.Value) {
		dir = "/"
	}
	paths, err := glob(dir, strings.Split(pattern.node.Value, "/"), false)
	if err != nil {
		pattern.failf("%v", err)
	} else if len(paths) == 0 {
		pattern.warnf("no file matches %s", filepath.Join(dir, pattern.node.Value))
	}
	return paths
}

// glob differs from filepath.Glob in two ways. It reports a folder that it cannot read, whose services
// a reload would otherwise remove. And, like a shell, it skips hidden files, such as an editor's.
// A path without wildcards comes back even if it is missing.
func glob(dir string, parts []string, matched bool) (paths []string, err error) {
	if len(parts) == 0 {
		if _, err := os.Lstat(dir); matched && isMissing(err) {
			return nil, nil
		}
		return []string{dir}, nil
	}
	part := parts[0]
	if !strings.ContainsAny(part, "*?[") {
		return glob(filepath.Join(dir, part), parts[1:], matched)
	}
	entries, err := os.ReadDir(dir)
	if err != nil && !isMissing(err) {
		return nil, err
	}
	for _, e := range entries {
		ok, err := filepath.Match(part, e.Name())
		if err != nil {
			return nil, fmt.Errorf("%s: %w", part, err)
		}
		if ok && (part[0] == '.' || e.Name()[0] != '.') {
			more, err := glob(filepath.Join(dir, e.Name()), parts[1:], true)
			if err != nil {
				return nil, err
			}
			paths = append(paths, more...)
		}
	}
	return paths, nil
}

func isMissing(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// fromMainFolder rewrites a relative path of an included file, so that it leads to the same file from the main one.
func (v value) fromMainFolder(path string) string {
	if v.from.file == "" || path == "" || filepath.IsAbs(path) {
		return path
	}
	path = filepath.Join(filepath.Dir(v.from.file), path)
	if relative, err := filepath.Rel(filepath.Dir(v.r.main), path); err == nil {
		return relative
	}
	return path
}
