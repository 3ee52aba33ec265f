package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/warmshelf/warmshelf/bench/internal/wire"
)

// corpusNeed is what a workload needs of --corpus, in the words of its message. Empty is nothing.
type corpusNeed string

const (
	oneCorpus          corpusNeed = "a --corpus"
	twoDisjointCorpora corpusNeed = "two --corpus that share no key and no value"
)

func (n corpusNeed) isMetBy(corpora []*wire.Corpus) bool {
	switch n {
	case oneCorpus:
		return len(corpora) > 0
	case twoDisjointCorpora:
		_, found := disjointPair(corpora)
		return found
	}
	return true
}

// disjointPair returns the first two corpora that one server can be sent without getting a key or a value twice.
func disjointPair(corpora []*wire.Corpus) (pair [2]*wire.Corpus, found bool) {
	for i, first := range corpora {
		for _, second := range corpora[i+1:] {
			if !first.Overlaps(second) {
				return [2]*wire.Corpus{first, second}, true
			}
		}
	}
	return pair, false
}

// loadCorpora reads the files of --corpus, and checks that --only asks for nothing that needs more of them.
func (o *options) loadCorpora(paths []string) error {
	for _, path := range paths {
		if err := o.loadCorpus(path); err != nil {
			return err
		}
	}
	needsGenerated := o.quick && len(paths) == 0 && o.wantsACorpus()
	if needsGenerated {
		corpora, err := generateCorpora(generatedBytes)
		if err != nil {
			return err
		}
		o.corpora = corpora
	}
	for _, w := range compressionWorkloads {
		if slices.Contains(o.only, w.name) && !w.needs.isMetBy(o.corpora) {
			return fmt.Errorf("--only %s needs %s", w.name, w.needs)
		}
	}
	return nil
}

func (o *options) loadCorpus(path string) error {
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	if slices.ContainsFunc(o.corpora, func(c *wire.Corpus) bool { return c.Name == name }) {
		return fmt.Errorf("--corpus: the name %q is taken; rename %s", name, path)
	}
	file, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("--corpus: %w", err)
	}
	corpus, err := wire.ParseCorpus(name, file)
	if err != nil {
		return fmt.Errorf("--corpus %s: %w", path, err)
	}
	if o.quick {
		corpus = corpus.Head(corpus.Bytes() / quickDivisor)
	}
	o.corpora = append(o.corpora, corpus)
	return nil
}

// wantsACorpus reports whether --only selects a workload that uses one.
func (o *options) wantsACorpus() bool {
	if len(o.only) == 0 || slices.Contains(o.only, compressionFamily) {
		return true
	}
	return slices.ContainsFunc(compressionWorkloads, func(w compressionWorkload) bool {
		return w.needs != "" && slices.Contains(o.only, w.name)
	})
}
