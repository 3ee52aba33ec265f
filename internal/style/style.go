// Package style checks the rules of this repository's source that the linter has no check for.
// Its test applies them to the folders in folders.txt. To try them on others, run
//
//	go test ./internal/style -folders=internal/server,internal/web
//
// The first rule is that the statement before the semicolon of an if or a switch does nothing but
// provide what is tested. Anything else there looks conditional, and is easily overlooked:
//
//	if n := len(b); n > 0       // good
//	if err = f(); err != nil    // good: the results of one expression, in plain variables
//	if n := len(b); ready       // bad: n is not tested
//	if c.queued = true; other   // bad
//	if c.n++; c.n == limit      // bad: the change outlasts the test
//	if w.unlock(); status == ok // bad
//
// The second rule is that && stands in parentheses where it is an operand of ||.
package style

import (
	"go/ast"
	"go/token"
	"slices"
)

// A Finding is a place that breaks a rule.
type Finding struct {
	Pos     token.Pos
	Message string
}

const (
	hiddenEffect  = "the statement before the semicolon hides an effect: give it a line of its own"
	untestedNames = "the condition uses none of the names before the semicolon: set them on a line of their own"
	mixedLogic    = "&& within || needs parentheses, or a name"
)

// Check returns the places in a file that break a rule.
func Check(file *ast.File) []Finding {
	var findings []Finding
	checkInit := func(init ast.Stmt, tested ...ast.Node) {
		if message := faultOfInit(init, tested); message != "" {
			findings = append(findings, Finding{init.Pos(), message})
		}
	}
	for node := range ast.Preorder(file) {
		switch node := node.(type) {
		case *ast.IfStmt:
			checkInit(node.Init, node.Cond)
		case *ast.SwitchStmt:
			checkInit(node.Init, testedBy(node)...)
		case *ast.TypeSwitchStmt:
			checkInit(node.Init, node.Assign)
		case *ast.BinaryExpr:
			for _, operand := range []ast.Expr{node.X, node.Y} {
				if node.Op == token.LOR && isAnd(operand) {
					findings = append(findings, Finding{operand.Pos(), mixedLogic})
				}
			}
		}
	}
	return findings
}

func isAnd(e ast.Expr) bool {
	binary, ok := e.(*ast.BinaryExpr)
	return ok && binary.Op == token.LAND
}

// testedBy returns the expressions that choose a switch's branch: its tag and its cases.
func testedBy(s *ast.SwitchStmt) []ast.Node {
	var tested []ast.Node
	if s.Tag != nil {
		tested = append(tested, s.Tag)
	}
	for _, clause := range s.Body.List {
		for _, e := range clause.(*ast.CaseClause).List {
			tested = append(tested, e)
		}
	}
	return tested
}

// faultOfInit says what is wrong with the statement before a semicolon, or returns "".
func faultOfInit(init ast.Stmt, tested []ast.Node) string {
	if init == nil {
		return ""
	}
	assignment, ok := init.(*ast.AssignStmt)
	if !ok {
		return hiddenEffect
	}
	declares := assignment.Tok == token.DEFINE
	takesResults := assignment.Tok == token.ASSIGN && len(assignment.Rhs) == 1
	if !declares && !takesResults {
		return hiddenEffect
	}
	var names []string
	for _, target := range assignment.Lhs {
		variable, ok := target.(*ast.Ident)
		if !ok {
			return hiddenEffect // a field, an element, or what a pointer leads to
		}
		names = append(names, variable.Name)
	}
	if !slices.ContainsFunc(tested, func(n ast.Node) bool { return usesAny(n, names) }) {
		return untestedNames
	}
	return ""
}

// usesAny reports whether a node mentions one of the variables. A field of the same name does not count.
func usesAny(node ast.Node, names []string) bool {
	used := false
	ast.Inspect(node, func(n ast.Node) bool {
		switch n := n.(type) {
		case *ast.SelectorExpr:
			used = used || usesAny(n.X, names)
			return false
		case *ast.Ident:
			used = used || (n.Name != "_" && slices.Contains(names, n.Name))
		}
		return !used
	})
	return used
}
