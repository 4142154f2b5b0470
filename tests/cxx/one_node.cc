// compilers_check.sh reads the symbols that this file's optimised code needs.
#include <tieralloc/allocator.hpp>

struct Node {
  Node *links[5];
};

Node *Make() { return tier::allocator<Node>().allocate(1); }
void Drop(Node *p) { tier::allocator<Node>().deallocate(p, 1); }
Node *MakeSingle() { return tier::single_client_allocator<Node>().allocate(1); }
void DropSingle(Node *p) { tier::single_client_allocator<Node>().deallocate(p, 1); }
